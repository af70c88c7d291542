"""The sets of states that can be fitted. `base.Model` says what each must offer."""
