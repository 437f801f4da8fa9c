"""`python`: a policy that a user wrote."""
