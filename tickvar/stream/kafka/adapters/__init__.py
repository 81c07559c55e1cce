"""`interface.Library`, once for each client library. `clients.Clients` picks one."""
