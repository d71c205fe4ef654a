!> Gauss rules from the recurrence of a weight function's orthonormal polynomials (Golub and Welsch
!> 1969), with one or two nodes fixed (Golub 1973).
module thalweg_imsl_gauss_rules
    use thalweg_imsl_incomplete, only: log_beta
    use thalweg_kinds, only: all_finite, dp
    implicit none
    private
    public :: gauss_rule

    integer, parameter, public :: legendre = 1, chebyshev_first = 2, chebyshev_second = 3, &
        hermite = 4, jacobi = 5, laguerre = 6, hyperbolic = 7

    real(dp), parameter :: pi = 4*atan(1.0_dp)

    interface
        pure subroutine dsterf(n, d, e, info)
            import :: dp
            implicit none
            integer, intent(in) :: n
            real(dp), intent(inout) :: d(*), e(*)
            integer, intent(out) :: info
        end subroutine dsterf
    end interface

contains

    !> The columns of `rule` become the nodes, ascending, and the weights; two more are workspace.
    !> No rule `exists` if the fixed nodes would make others complex.
    pure subroutine gauss_rule(family, alpha, beta, fixed, rule, exists)
        integer, intent(in) :: family
        real(dp), intent(in) :: alpha, beta, fixed(:)
        real(dp), intent(out), contiguous :: rule(:, :)
        logical, intent(out) :: exists
        real(dp) :: mass
        integer :: i, info

        associate (nodes => rule(:, 1), weights => rule(:, 2), a => rule(:, 3), b => rule(:, 4))
            call recurrence(family, alpha, beta, a, b, mass)
            call fix_nodes(fixed, a, b)
            exists = all(b > 0) .and. all_finite(a) .and. all_finite(b)
            if (.not. exists) return
            b = sqrt(b)
            nodes = a
            weights = b
            call dsterf(size(a), nodes, weights, info)
            exists = info == 0
            do i = 1, size(fixed)
                nodes(minloc(abs(nodes - fixed(i)), dim=1)) = fixed(i)
            end do
            do i = 1, size(a)
                weights(i) = mass*christoffel(a, b, nodes(i))
            end do
        end associate
    end subroutine gauss_rule

    !> The Jacobi matrix's diagonal a and squared off-diagonal b, and the weight's integral.
    pure subroutine recurrence(family, alpha, beta, a, b, mass)
        integer, intent(in) :: family
        real(dp), intent(in) :: alpha, beta
        real(dp), intent(out) :: a(:), b(:), mass
        real(dp), parameter :: exponents(legendre:chebyshev_second) = [0.0_dp, -0.5_dp, 0.5_dp]
        integer :: k

        a = 0
        do k = 1, size(b)
            b(k) = k
        end do
        select case (family)
        case (legendre:chebyshev_second)
            call jacobi_recurrence(exponents(family), exponents(family), a, b, mass)
        case (jacobi)
            call jacobi_recurrence(alpha, beta, a, b, mass)
        case (hermite)
            b = b/2
            mass = sqrt(pi)
        case (laguerre)
            a = 2*b - 1 + alpha
            b = b*(b + alpha)
            mass = gamma(alpha + 1)
        case default
            b = (pi/2*b)**2
            mass = pi
        end select
    end subroutine recurrence

    pure subroutine jacobi_recurrence(alpha, beta, a, b, mass)
        real(dp), intent(in) :: alpha, beta
        real(dp), intent(out) :: a(:), b(:), mass
        real(dp) :: s
        integer :: k

        s = alpha + beta + 2
        mass = exp((s - 1)*log(2.0_dp) + log_beta(alpha + 1, beta + 1))
        a(1) = (beta - alpha)/s
        b(1) = 4*(alpha + 1)*(beta + 1)/(s**2*(s + 1))
        do k = 2, size(a)
            s = alpha + beta + 2*k
            a(k) = (beta - alpha)*(beta + alpha)/((s - 2)*s)
            b(k) = 4*(k + alpha)*(k + beta)*k*(s - k)/(s**2*(s + 1)*(s - 1))
        end do
    end subroutine jacobi_recurrence

    !> Change the end of the matrix so that it has these eigenvalues.
    pure subroutine fix_nodes(fixed, a, b)
        real(dp), intent(in) :: fixed(:)
        real(dp), intent(inout) :: a(:), b(:)
        ! At each fixed node, a monic polynomial over the next.
        real(dp) :: ratio(size(fixed))
        integer :: k, n

        n = size(a)
        if (size(fixed) == 0) return
        if (n == 1) then
            a(1) = fixed(1)
            return
        end if
        ratio = 1/(fixed - a(1))
        do k = 2, n - 1
            ratio = 1/(fixed - a(k) - b(k - 1)*ratio)
        end do
        if (size(fixed) == 2) b(n - 1) = (fixed(1) - fixed(2))/(ratio(1) - ratio(2))
        a(n) = fixed(1) - b(n - 1)*ratio(1)
    end subroutine fix_nodes

    !> One over the sum of the squared polynomials. Unlike an eigenvector it keeps the digits of a
    !> tiny weight.
    pure real(dp) function christoffel(a, b, x)
        real(dp), intent(in) :: a(:), b(:), x
        real(dp) :: p, behind, next, total
        integer :: k

        christoffel = 0
        p = 1
        behind = 0
        total = 1
        do k = 1, size(a) - 1
            next = ((x - a(k))*p - behind)/b(k)
            behind = b(k)*p
            p = next
            total = total + p**2
            if (total > huge(total)) return
        end do
        christoffel = 1/total
    end function christoffel

end module thalweg_imsl_gauss_rules
