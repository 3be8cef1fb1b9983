"""What policyholders do."""
