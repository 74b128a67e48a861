"""The paper's Landmark-Selection and Expand-Landmarks, and the methods on all L x n distances."""
