"""The stochastic reserve of VM-21 (NAIC Valuation Manual, 2024 edition), whose sections are cited."""
