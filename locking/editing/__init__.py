"""One person at one record: their page, their login, the lease's status, and its wording."""
