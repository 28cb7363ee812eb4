"""Reading stores and exports, alone or several as one."""
