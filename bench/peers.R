# Times one peer on one thread. Usage: Rscript peers.R TASK FOLDER SECONDS
# Reads whole matrices from CSV files in FOLDER, and prints: seconds, value, standard error.
arguments <- commandArgs(trailingOnly = TRUE)
input <- function(name) unname(as.matrix(read.csv(file.path(arguments[2], name), header = FALSE)))
vario <- function(h) sqrt(sum(h^2)) / 50
set.seed(1)

probability <- function(task) {
  upper <- c(input("upper.csv"))
  cov <- input("cov.csv")
  d <- length(upper)
  if (task == "mvPot") rule <- mvPot::genVecQMC(499, d) else loadNamespace(task)
  # Each package states a different multiple of its standard error.
  switch(task,
    tlrmvnmvt = function() {
      p <- tlrmvnmvt::pmvn(rep(-Inf, d), upper, 0, cov, algorithm = tlrmvnmvt::GenzBretz(499))
      c(p, attr(p, "error") / 2)
    },
    mvtnorm = function() {
      p <- mvtnorm::pmvnorm(upper = upper, sigma = cov, algorithm = mvtnorm::GenzBretz(4990, 0))
      c(p, attr(p, "error") / 3.5)
    },
    mvPot = function() mvPot::mvtNormQuasiMonteCarlo(499, upper, cov, rule$genVec) / c(1, 3)
  )
}

censored <- function() {
  loc <- as.data.frame(input("sites.csv"))
  rule <- mvPot::genVecQMC(499, nrow(loc) - 1)
  events <- input("events.csv")
  function() c(mvPot::censoredLikelihoodBR(events, loc, vario, rep(10, nrow(loc)), 499, rule$genVec), NA)
}

max_stable <- function() {
  loc <- as.data.frame(input("sites.csv"))
  function() c(length(mvPot::simulBrownResnick(5, loc, vario)), NA)
}

work <- switch(arguments[1], censored = censored(), max_stable = max_stable(), probability(arguments[1]))
spent <- 0
for (attempt in 1:12) {
  start <- Sys.time()
  found <- work()
  seconds <- as.numeric(Sys.time() - start, units = "secs")
  cat(sprintf("%.12g", c(seconds, found)), "\n")
  spent <- spent + seconds
  if (spent > as.numeric(arguments[3])) break
}
