"""What a layer's feature map is, and the classes in which RepLearn searches for one."""
