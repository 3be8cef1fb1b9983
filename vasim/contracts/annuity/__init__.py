"""The annuity as it is sold: an account with riders that a prospectus states."""
