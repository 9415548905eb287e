# Writes the data and the answers that uncertainty/test_cr2.py and formula/test_polynomials.py compare with.
# Run it from here: Rscript make_club_sandwich.R
library(clubSandwich)

save <- function(table, name) write.csv(format(table, digits = 15, trim = TRUE), name, row.names = FALSE, quote = FALSE)

set.seed(2)
g <- rep(1:12, c(1, 1, 2, 2, 3, 3, 4, 5, 6, 8, 10, 25))
n <- length(g)
data <- round(data.frame(g, a = rnorm(n) + rnorm(12)[g], b = rexp(n) * g, c = rnorm(12)[g], own = g == 11), 3)
data$y <- round(data$a + rnorm(12)[g] + rnorm(n), 3)
save(data, "clustered.csv")

# A single group fixes the weight of `own`, so its block of I - H has no inverse.
answers <- NULL
for (formula in c("y ~ 1 + a + b + c", "y ~ 1 + a + b + c + own")) {
  fit <- lm(as.formula(formula), data)
  covariance <- vcovCR(fit, data$g, "CR2")
  each <- coef_test(fit, covariance, "Satterthwaite")[1:4, ]
  sum <- linear_contrast(fit, covariance, matrix(names(coef(fit)) %in% c("a", "b", "c"), 1) * 1)
  joint <- Wald_test(fit, constrain_zero(2:4), covariance, test = "HTZ")
  answers <- rbind(answers, data.frame(
    formula, test = c("Intercept", "a", "b", "c", "a + b + c", "joint"),
    value = c(each$SE, sum$SE, joint$Fstat), df = c(each$df_Satt, sum$df, joint$df_denom)
  ))
}
save(answers, "club_sandwich.csv")

x <- c(-3, 0.5, 7, 40)
save(data.frame(x, unclass(predict(poly(data$b, 4), x))), "poly.csv")
