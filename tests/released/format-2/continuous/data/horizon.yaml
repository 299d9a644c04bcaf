format_version: 2
horizon: 3
stride: 3
digest: '2c23159f51d5cf7e697d054bef8aea4b00df13eb6e91c69786d7b8dd35a2b3c1'
