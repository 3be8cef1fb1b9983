"""What every layer shares: errors, the base of validated settings, the compiler switch."""
