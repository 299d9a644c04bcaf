format_version: 3
horizon: 2
stride: 2
recipe: f8953ee11acea946edbe0996c7c764ccb8ed7de3d2dbb0a34c996a98baa93fe1
environment: 9af2a5665a4a632b9c3f991d8f6f6c5c74b21b7d0a1f8ddd987c06f6fa7008d8
notices: []
sources:
  module:fields:Doors: 
    5b60b4991f60fbd46ebc103322593f87c0a3b28849bf81860985ec973967bd2d
repeats: true
digest: '700436ca45a3d41f5ca7b72b716b023ea687fc879196c111f7efac0333b5cea9'
