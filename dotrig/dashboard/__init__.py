"""The terminal dashboard. A thread reads the session into snapshots, and the widgets only draw them."""
