"""Taking, keeping, inspecting and breaking leases."""
