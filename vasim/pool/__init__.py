"""The variable payment life annuity, in which retirees pool their longevity. Nothing here is hedged."""
