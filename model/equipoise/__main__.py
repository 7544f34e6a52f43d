from equipoise._cli.main import main

main()
