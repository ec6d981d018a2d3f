"""Steps for mixtures: classes, weights, one class at a time, and moves in the number of classes."""
