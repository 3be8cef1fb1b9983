"""The centre of the model: model points, market paths and behaviour in, cash flows out."""
