# Copies the retail_db tables from MySQL to a Parquet lake: etl-stream extract retail
#
# The source comes from MYSQL_HOST, MYSQL_PORT, MYSQL_DATABASE, MYSQL_USER and MYSQL_PASSWORD, and the way to S3 from
# the usual AWS_ variables. With --to parquet:DIR, no S3 settings are needed.
source: mysql
to: s3://${S3_BUCKET}/${S3_PREFIX:-retail}
checkpoints: s3://${S3_BUCKET}/${S3_CHECKPOINT_PREFIX:-checkpoints}

tables:
  categories: { strategy: full, key: category_id }
  departments: { strategy: full, key: department_id }
  customers: { strategy: id, key: customer_id }
  products: { strategy: id, key: product_id }
  order_items: { strategy: id, key: order_item_id }
  orders:
    strategy: date
    key: order_id
    cursor: order_date
    notNull: order_date
    # An order's date is a midnight, so the default of an hour would not reach the day before.
    lookBack: 3d
