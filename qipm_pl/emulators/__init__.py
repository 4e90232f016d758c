"""PennyLane devices that sample the outcomes of QSVT circuits without applying each gate."""
