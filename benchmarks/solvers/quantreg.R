# Arguments: file, method, duality gap, rows, columns, and the quantiles.
# The file holds X by columns and then y, as doubles. It is replaced by the seconds and the coefficients.
if (!requireNamespace("quantreg", quietly = TRUE)) quit(status = 3)
arguments <- commandArgs(trailingOnly = TRUE)
numbers <- as.numeric(arguments[-(1:2)])
gap <- numbers[1]
rows <- numbers[2]
columns <- numbers[3]
taus <- numbers[-(1:3)]

input <- file(arguments[1], "rb")
X <- matrix(readBin(input, "double", rows * columns), rows)
y <- readBin(input, "double", rows)
close(input)

each <- function(fit) sapply(taus, function(tau) fit(X, y, tau, eps = gap)$coefficients)
set.seed(0)
invisible(gc())
started <- Sys.time()
coefficients <- switch(arguments[2],
  fnb = each(quantreg::rq.fit.fnb),
  pfn = each(quantreg::rq.fit.pfn),
  pfnb = quantreg::rq.fit.pfnb(X, y, taus)$coefficients
)
seconds <- as.numeric(Sys.time() - started, units = "secs")
writeBin(c(seconds, as.double(coefficients)), arguments[1])
blas <- extSoftVersion()["BLAS"]
cat(file.path(basename(dirname(blas)), basename(blas)))
