"""Pure arithmetic and the rating plans. Nothing here touches a database or a clock."""
