"""What is measured: lag bins, sums over the data, and the covariances that follow from them."""
