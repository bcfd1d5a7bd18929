from thoi_fast.cli import main

main()
