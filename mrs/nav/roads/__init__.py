"""Map matching: which road is being driven, and the road as an aid."""
