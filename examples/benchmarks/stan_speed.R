# Sample the airline model with Stan, for stan_speed.py. The log series comes as JSON on the input.
suppressMessages(library(rstan))
y <- jsonlite::fromJSON(readLines(file("stdin"), warn = FALSE))
w <- diff(diff(y, 12))

# The likelihood is conditional on errors of zero before the data, which is Stan's quickest form.
code <- "
data { int n; vector[n] w; real scale; }
parameters {
  real<lower=-1, upper=1> ma;
  real<lower=-1, upper=1> seasonal_ma;
  real<lower=0> sigma;
}
model {
  vector[n] e = w;
  for (t in 2:n) e[t] -= ma * e[t - 1];
  for (t in 13:n) e[t] -= seasonal_ma * e[t - 12];
  sigma ~ normal(0, scale);
  e ~ normal(0, sigma);
}"
if (!nzchar(rstan_options("boost_lib")) || !dir.exists(rstan_options("boost_lib"))) {
  invisible(rstan_options(boost_lib = "/usr/include"))  # Debian's BH package holds no headers
}
path <- file.path(tools::R_user_dir("bayesarima", "cache"), "airline.rds")
key <- list(code, R.version.string, packageVersion("rstan"))
kept <- if (file.exists(path)) readRDS(path)
if (!identical(kept$key, key)) {
  seconds <- system.time(model <- stan_model(model_code = code))[["elapsed"]]
  kept <- list(key = key, model = model, compiling = seconds)
  dir.create(dirname(path), recursive = TRUE, showWarnings = FALSE)
  saveRDS(kept, path)
}
model <- kept$model
compiling <- kept$compiling
data <- list(n = length(w), w = w, scale = 2.5 * sqrt(mean(w^2)))
runs <- lapply(0:7, function(seed) {
  seconds <- system.time(fit <- sampling(
    model, data, chains = 4, warmup = 500, iter = 1500, cores = 1, seed = seed + 1, refresh = 0
  ))[["elapsed"]]
  list(seconds = seconds, draws = aperm(as.array(fit)[, , 1:3], c(3, 2, 1)))
})
cat("\n", jsonlite::toJSON(list(compiling = compiling, runs = runs[-1]), auto_unbox = TRUE, digits = 8), "\n")
