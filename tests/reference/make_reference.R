# Writes the data and the answers that test_against_r.py and test_constraints.py compare with. Run it from here:
#   Rscript make_reference.R
library(leaps)
library(glmnet)

save <- function(table, name) write.csv(format(table, digits = 15, trim = TRUE), name, row.names = FALSE, quote = FALSE)

set.seed(1)
n <- 90
m <- 18
signals <- matrix(rnorm(n * 5), n)
x <- round(1 + signals %*% matrix(runif(5 * m, 0.2, 1.4), 5) + matrix(rnorm(n * m, sd = 0.6), n), 4)
colnames(x) <- paste0("x", 1:m)
y <- round(1 + rowSums(signals) + rnorm(n, sd = 0.5), 4)
save(data.frame(y, x), "data.csv")

subsets <- NULL
lassos <- NULL
constrained <- NULL
for (intercept in c(FALSE, TRUE)) {
  found <- summary(regsubsets(x, y, intercept = intercept, nvmax = m))
  chosen <- apply(found$which[, colnames(x)], 1, function(row) paste(colnames(x)[row], collapse = " "))
  subsets <- rbind(subsets, data.frame(intercept, size = 1:m, rss = found$rss, chosen))

  # glmnet halves the squared error and would standardise about the mean, so scale the columns here instead.
  norms <- sqrt(colMeans(scale(x, center = intercept, scale = FALSE)^2))
  for (sigma in c(1, 0.5, 0.05)) {
    lambda <- sqrt(2) * sigma * sqrt((log(m) + log(n)) / n)
    lasso <- glmnet(sweep(x, 2, norms, "/"), y, lambda = lambda, intercept = intercept, standardize = FALSE,
                    thresh = 1e-24, maxit = 1e8)
    lassos <- rbind(lassos, data.frame(intercept, sigma, Intercept = lasso$a0, t(as.vector(lasso$beta) / norms)))
  }

  # Kept candidates are unpenalised and free in sign. They count as an intercept does: in neither M nor the norms.
  for (kept in c(0, 2)) for (positive in c(TRUE, if (kept) FALSE)) for (sigma in c(1, 0.05, 0.005)) {
    free <- seq_len(m) > kept
    given <- cbind(if (intercept) rep(1, n), x[, !free])
    scales <- ifelse(free, sqrt(colMeans((if (ncol(given)) qr.resid(qr(given), x) else x)^2)), 1)
    # glmnet rescales the penalty factors to sum to m.
    lambda <- sqrt(2) * sigma * sqrt((log(m - kept) + log(n)) / n) * mean(free)
    lasso <- glmnet(sweep(x, 2, scales, "/"), y, lambda = lambda, intercept = intercept, standardize = FALSE,
                    penalty.factor = as.numeric(free), lower.limits = ifelse(free & positive, 0, -Inf),
                    thresh = 1e-24, maxit = 1e8)
    weights <- setNames(as.vector(lasso$beta) / scales, colnames(x))
    constrained <- rbind(constrained, data.frame(intercept, kept, positive, sigma, Intercept = lasso$a0, t(weights)))
  }
}
save(subsets, "leaps.csv")
save(lassos, "glmnet.csv")
save(constrained, "glmnet_constrained.csv")
