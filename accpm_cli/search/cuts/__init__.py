"""The paper's loop: a learner proposes V for the whole ROI, and a verifier accepts or cuts it."""
