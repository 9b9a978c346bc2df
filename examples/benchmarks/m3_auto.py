"""Compare AutoARIMA's choices on 1,040 M3 series with those of R's auto.arima."""

import time
import warnings

import pandas as pd
from common import m3_series, r_results

import bayesarima as ba


def main() -> None:
    warnings.simplefilter("ignore", ba.BayesARIMAWarning)
    m3 = m3_series()
    rows = []
    for name, r in r_results().iterrows():
        start = time.process_time()
        fit = ba.AutoARIMA(m3[name].period).fit(m3[name].x, method="mle")
        chosen = fit.search.iloc[0]
        theirs = [int(order) for order in r["p_q_P_Q_m_d_D"].split()]
        same = [chosen["d"], chosen["D"]] == theirs[5:]
        rows.append(
            {
                "type": r["type"],
                "same differencing": same,
                "of those, AICc <= R + 0.1": float(fit.aicc <= r["aicc"] + 0.1) if same else None,
                "same orders": same and list(chosen[["p", "q", "P", "Q"]]) == theirs[:4],
                "seconds": time.process_time() - start,
            }
        )
    table = pd.DataFrame(rows)
    both = pd.concat([table, table.assign(type="all")])
    print(both.groupby("type", sort=False).mean().round(4).to_string())
    print(f"All {len(table)} series were fitted.")


if __name__ == "__main__":
    main()
