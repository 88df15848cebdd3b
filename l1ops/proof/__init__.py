"""The proof. `check` alone gives verdicts, from `duality` and `rounding`; the other modules only propose."""
