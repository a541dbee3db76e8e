# Prints the seconds taken, then R and its logit interval for each row: strengths, then stresses.
rows <- as.matrix(read.table(commandArgs(TRUE)[1]))
n <- ncol(rows) / 2

fit <- function(x) {
  fall <- function(p) -sum(dweibull(x, exp(p[1]), exp(p[2]), log = TRUE))
  optim(c(log(1.28 / sd(log(x))), log(mean(x))), fall, method = "BFGS", hessian = TRUE)
}

logit <- function(p) {
  q <- exp(p)
  holds <- function(y) pweibull(y, q[1], q[2], lower.tail = FALSE) * dweibull(y, q[3], q[4])
  qlogis(integrate(holds, 0, Inf, rel.tol = 1e-8)$value)
}

analyse <- function(row) {
  a <- fit(row[1:n])
  b <- fit(row[-(1:n)])
  p <- c(a$par, b$par)
  centre <- logit(p)
  g <- sapply(1:4, function(i) (logit(p + 1e-5 * (1:4 == i)) - centre) / 1e-5)
  variance <- g[1:2] %*% solve(a$hessian, g[1:2]) + g[3:4] %*% solve(b$hessian, g[3:4])
  plogis(centre + c(0, -1, 1) * qnorm(0.975) * sqrt(drop(variance)))
}

seconds <- system.time(found <- suppressWarnings(apply(unname(rows), 1, analyse)))[["elapsed"]]
cat(seconds, format(found, digits = 12))
