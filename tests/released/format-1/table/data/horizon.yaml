format_version: 1
horizon: 3
digest: 'd571c593597f8e54aebd68a98d13de40531b65a83edace74c6d0e5ce4e134708'
