from goldstein._solvers.minimize import minimize, certify
