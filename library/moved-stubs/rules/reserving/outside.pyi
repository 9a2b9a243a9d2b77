from compledger import read_triangle as read_triangle
