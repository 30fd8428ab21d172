# Times one peer on one thread. Usage: Rscript peers.R TASK FOLDER RUNS
# Reads whole matrices from CSV files in FOLDER, and prints a line for each run: seconds, values.
# The errors that the packages state are not used. The caller finds the true ones from the runs.
arguments <- commandArgs(trailingOnly = TRUE)
input <- function(name) unname(as.matrix(read.csv(file.path(arguments[2], name), header = FALSE)))
vario <- function(h) sqrt(sum(h^2)) / 50
set.seed(1)

# One probability for each row of upper.csv, from about 5,000 points.
probabilities <- function(task) {
  limits <- input("upper.csv")
  cov <- input("cov.csv")
  d <- ncol(limits)
  lower <- rep(-Inf, d)
  loadNamespace(sub(" .*", "", task))
  if (task == "mvPot") rule <- mvPot::genVecQMC(499, d)
  pedmod <- function(method) {
    function(upper) {
      pedmod::mvndst(lower, upper, rep(0, d), cov,
        maxvls = 5000, minvls = 5000, abs_eps = 0, rel_eps = 0, use_aprx = TRUE, method = method
      )
    }
  }
  one <- switch(task,
    "pedmod Korobov" = pedmod(0),
    "pedmod Sobol" = pedmod(1),
    tlrmvnmvt = function(upper) {
      tlrmvnmvt::pmvn(lower, upper, 0, cov, algorithm = tlrmvnmvt::GenzBretz(499))
    },
    mvtnorm = function(upper) {
      mvtnorm::pmvnorm(upper = upper, sigma = cov, algorithm = mvtnorm::GenzBretz(4990, 0))
    },
    mvPot = function(upper) mvPot::mvtNormQuasiMonteCarlo(499, upper, cov, rule$genVec)[1]
  )
  function() apply(limits, 1, one)
}

censored <- function() {
  loc <- as.data.frame(input("sites.csv"))
  rule <- mvPot::genVecQMC(499, nrow(loc) - 1)
  events <- input("events.csv")
  function() mvPot::censoredLikelihoodBR(events, loc, vario, rep(10, nrow(loc)), 499, rule$genVec)
}

max_stable <- function() {
  loc <- as.data.frame(input("sites.csv"))
  function() length(mvPot::simulBrownResnick(5, loc, vario))
}

# One row of a Gaussian field with the correlation exp(-h / 50), censored below `limit`.
censored_row <- function() {
  loc <- input("sites.csv")
  z <- input("scores.csv")[1, ]
  limit <- input("limit.csv")[1, 1]
  loadNamespace("VeccTMVN")
  function() {
    VeccTMVN::loglk_censor_MVN(loc, which(z <= limit), z, limit, "exponential_isotropic",
      c(1, 50, 0),
      verbose = FALSE
    )
  }
}

# A Matern field below 0, with 30 neighbours and 10,000 points. The order is `reorder`'s.
field_below_zero <- function() {
  loc <- input("sites.csv")
  reorder <- input("reorder.csv")[1, 1]
  d <- nrow(loc)
  loadNamespace("VeccTMVN")
  function() {
    VeccTMVN::pmvn(rep(-Inf, d), rep(0, d), 0, loc, "matern15_isotropic", c(1, 0.1, 0.03),
      reorder = reorder, NLevel1 = 10, NLevel2 = 1000, retlog = TRUE
    )
  }
}

truncated_draws <- function() {
  cov <- input("cov.csv")
  d <- ncol(cov)
  loadNamespace("TruncatedNormal")
  function() mean(TruncatedNormal::mvrandn(rep(0, d), rep(Inf, d), cov, 10000))
}

work <- switch(arguments[1],
  field_below_zero = field_below_zero(),
  truncated_draws = truncated_draws(),
  censored_row = censored_row(),
  censored = censored(),
  max_stable = max_stable(),
  probabilities(arguments[1])
)
for (run in seq_len(as.integer(arguments[3]))) {
  start <- Sys.time()
  values <- work()
  seconds <- as.numeric(Sys.time() - start, units = "secs")
  cat(sprintf("%.12g", c(seconds, values)), "\n")
}
