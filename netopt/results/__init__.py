"""What a run leaves behind: the result, its folder and its plot."""
