"""Whether one plan predicts data that it has not seen better than another: on held-out `views`, or on `tiles`."""
