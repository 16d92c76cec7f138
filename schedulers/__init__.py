"""One frame in, one allocation out: the contract, the finite-blocklength maths, the built-ins."""

BUILT_INS = {
    "sca": "schedulers.solver.built_ins:Sca",
    "shannon": "schedulers.solver.built_ins:Shannon",
    "equal-power": "schedulers.solver.built_ins:EqualPower",
    "min-latency": "schedulers.solver.built_ins:MinLatency",
    "min-power": "schedulers.solver.built_ins:MinPower",
    "max-reliability": "schedulers.reliability:MaxReliability",
    "round-robin": "schedulers.baselines:RoundRobin",
    "proportional-fair": "schedulers.baselines:ProportionalFair",
    "max-rate": "schedulers.baselines:MaxRate",
    "edf": "schedulers.baselines:EarliestDeadlineFirst",
    "sca-cvxpy": "schedulers.reference:ScaCvxpy",
    "shannon-cvxpy": "schedulers.reference:ShannonCvxpy",
    "equal-power-cvxpy": "schedulers.reference:EqualPowerCvxpy",
}
