# The 95% intervals of quantreg for slopes. Arguments: a file of doubles that holds some responses and then X by
# columns, its rows, the number of responses, the level and the method.
# Prints the seconds, and then for each response the lower ends and the upper ends. A method that fails gives NaN.
suppressMessages(library(quantreg))
args <- commandArgs(trailingOnly = TRUE)
table <- matrix(readBin(args[1], "double", file.size(args[1]) / 8), nrow = as.integer(args[2]))
responses <- seq_len(as.integer(args[3]))
X <- table[, -responses]
set.seed(0)

ends <- function(y) {
  fit <- rq(y ~ X, tau = as.numeric(args[4]))
  if (args[5] == "rank") return(summary(fit, se = "rank", alpha = 0.05)$coefficients[-1, 2:3])
  result <- summary(fit, se = args[5])
  result$coefficients[-1, 1] + outer(result$coefficients[-1, 2], qt(c(0.025, 0.975), result$rdf))
}
attempt <- function(k) tryCatch(c(suppressWarnings(ends(table[, k]))), error = function(e) rep(NaN, 2 * ncol(X)))

seconds <- system.time(all <- sapply(responses, attempt))[["user.self"]]
cat(sprintf("%.17g", c(seconds, all)))
