"""What `bagsim discover` shows of a result: tables, pictures, a page and a folder of them."""
