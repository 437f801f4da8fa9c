"""`decomposition`: a dynamic program for each resource."""
