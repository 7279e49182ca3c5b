"""Running notebooks: papermill and its kernels."""
