"""Who dies when: laws, tables and their readers."""
