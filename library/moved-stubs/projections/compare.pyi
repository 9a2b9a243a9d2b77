from compledger import Option as Option
