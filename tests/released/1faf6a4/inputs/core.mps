* A bakery plans its night: how many rye loaves, baguettes and croissants to
* bake before it knows the day's demand. Oven time and flour are limited.
* A customer turned away (SHORT) costs the price; what is left over (LEFT)
* sells for a little the next day. Costs are in euros.
NAME          BAKERY
ROWS
 N  COST
 L  OVEN
 L  FLOUR
 E  D_RYE
 E  D_BAG
 E  D_CRO
COLUMNS
    RYE       COST               1.5   OVEN               2.0
    RYE       FLOUR              0.6   D_RYE              1.0
    BAGUETTE  COST               0.6   OVEN               1.0
    BAGUETTE  FLOUR              0.3   D_BAG              1.0
    CROISSNT  COST               0.7   OVEN               0.5
    CROISSNT  FLOUR              0.1   D_CRO              1.0
    SHORTRYE  COST               4.5   D_RYE              1.0
    LEFTRYE   COST              -1.0   D_RYE             -1.0
    SHORTBAG  COST               2.0   D_BAG              1.0
    LEFTBAG   COST              -0.2   D_BAG             -1.0
    SHORTCRO  COST               1.8   D_CRO              1.0
    LEFTCRO   D_CRO             -1.0
RHS
    RHS       OVEN             360.0   FLOUR            105.0
    RHS       D_RYE             60.0   D_BAG            150.0
    RHS       D_CRO            120.0
ENDATA
