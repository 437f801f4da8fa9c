"""The compiled dual simplex method, in a dense and a sparse form."""
