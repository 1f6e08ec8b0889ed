"""The paper's Algorithm 1, and the linear cuts that it finds and keeps."""
