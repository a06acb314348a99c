"""The linear algebra of regressions on a replica, for kernels.

| module                | what it gives                                                          |
|-----------------------|------------------------------------------------------------------------|
| `gram`                | a replica's covariance (Gram) matrix, on which all the others work     |
| `cholesky`            | covariances given a set of nodes, for many pairs at once               |
| `partial_correlation` | one partial correlation, its p-value, and the critical values          |
| `additive`            | the partial R² of a node that has several columns, such as splines     |
| `sweep`               | a regression whose columns go in and out, and the inverse of a matrix  |
"""
