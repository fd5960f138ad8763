"""Files: users' tables and input laws in `tables`, saved models in `saved`, and R's files in `r_files`."""
