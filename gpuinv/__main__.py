from gpuinv.cli import main

main()
