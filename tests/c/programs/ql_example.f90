! The example of the QL guide, through QL with the factor and with the matrix, and through QL0001.
program ql_example
   implicit none
   integer, parameter :: n = 5, m = 1, nmax = 7, mmax = 3, mnn = m + 2*n, lwar = 200
   double precision :: c(nmax, n), d(n), a(mmax, n), b(m), xl(n), xu(n), x(n), u(mnn), war(lwar)
   integer :: iwar(n), ifail, mode, j

   c = huge(1d0)
   a = huge(1d0)
   c(1:n, :) = 0
   do j = 1, n
      c(j, j) = 1
   end do
   d = [-21.98d0, -1.26d0, 61.39d0, 5.3d0, 101.3d0]
   a(1, :) = [-7.56d0, 0d0, 0d0, 0d0, 0.5d0]
   b = 39.1d0
   xl = -100
   xu = 100
   do mode = 0, 1
      call ql(m, 0, mmax, n, nmax, mnn, c, d, a, b, xl, xu, x, u, 1d-12, mode, 6, ifail, 1, war, lwar, iwar, n)
      call show()
   end do
   iwar(1) = 1
   call ql0001(m, 0, mmax, n, nmax, mnn, c, d, a, b, xl, xu, x, u, 6, ifail, 1, war, lwar, iwar, n, 1d-16)
   call show()

   b = -1000
   call ql0001(m, 0, mmax, n, nmax, mnn, c, d, a, b, xl, xu, x, u, 6, ifail, 0, war, lwar, iwar, n, 1d-16)
   print *, 'conflict', ifail
contains
   subroutine show()
      print *, 'code', ifail
      if (ifail /= 0) return
      print *, 'x', x
      print *, 'u', u
      print *, 'objective', dot_product(x/2 + d, x)
      x = 0
   end subroutine
end program
