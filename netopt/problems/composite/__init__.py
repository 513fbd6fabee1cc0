"""A loss on rows of data plus a regulariser: learning, policy evaluation and shared resources."""
