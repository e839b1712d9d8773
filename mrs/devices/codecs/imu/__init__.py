"""The codecs of IMUs and inertial navigators."""
