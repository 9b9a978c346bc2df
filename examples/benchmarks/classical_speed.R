# R's side of classical_speed.py. Reads series as JSON, and writes mean seconds as JSON.
suppressMessages(library(forecast))
given <- jsonlite::fromJSON(file("stdin"), simplifyMatrix = FALSE)
seconds <- function(call) system.time(call())[["elapsed"]]
airline <- function(y) Arima(y, order = c(0, 1, 1), seasonal = c(0, 1, 1))

y <- ts(given$airline, frequency = 12)
fit <- airline(y)
shocks <- residuals(fit)[-(1:13)]
shocks <- shocks - mean(shocks)
ma <- c(1, coef(fit)[1], rep(0, 10), coef(fit)[2], prod(coef(fit)))
refit <- function() {
  differences <- stats::filter(sample(shocks, 144, replace = TRUE), ma, sides = 1)[-(1:13)]
  rebuilt <- diffinv(diffinv(differences, 12, xi = diff(y)[1:12]), xi = y[1])
  coef(airline(ts(rebuilt, frequency = 12)))
}
search <- function(series, period, horizon) {
  each <- function(x) forecast(auto.arima(ts(x, frequency = period)), h = horizon)
  each(series[[1]])
  seconds(function() lapply(series, each)) / length(series)
}
set.seed(1)
cat(jsonlite::toJSON(list(
  mle = median(replicate(7, seconds(function() for (i in 1:10) airline(y)))) / 10,
  bootstrap = if (given$quick) 0 else seconds(function() replicate(1000, try(refit(), silent = TRUE))),
  monthly = if (given$quick) 0 else search(given$monthly, 12, 18),
  yearly = search(given$yearly, 1, 6)
), auto_unbox = TRUE, digits = 6), "\n")
